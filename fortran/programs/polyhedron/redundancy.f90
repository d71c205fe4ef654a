!> The rows whose values the equations already fix. Data that were rounded, above all to single
!> precision, make such a row look independent, and it would then cut the region in two.
module thalweg_redundant_rows
    use thalweg_bounds, only: box
    use thalweg_kinds, only: dp
    use thalweg_vectors, only: dot, norm
    implicit none
    private
    public :: find_redundant

contains

    !> Mark each row that lies, within a relative `tolerance`, in the span of the equations before
    !> it and of the fixed variables. `freedom` is the dimension that all those leave.
    pure subroutine find_redundant(normals, lower, upper, bounds, x_scale, tolerance, redundant, &
        freedom, stat)
        real(dp), intent(in), contiguous :: normals(:, :), lower(:), upper(:), x_scale(:)
        type(box), intent(in) :: bounds
        real(dp), intent(in) :: tolerance
        logical, intent(out) :: redundant(:)
        integer, intent(out) :: freedom, stat
        real(dp), allocatable :: basis(:, :), weights(:), v(:)
        logical, allocatable :: equation(:), fixed(:)
        integer :: i, n, rank

        n = size(x_scale)
        redundant = .false.
        freedom = n
        allocate (equation(size(lower)), fixed(n), stat=stat)
        if (stat /= 0) return
        equation(:) = lower == upper
        fixed(:) = bounds%lower == bounds%upper
        freedom = n - count(fixed)
        allocate (basis(n, min(n, count(equation))), weights(n), v(n), stat=stat)
        if (stat /= 0) return
        ! Rounding is relative to each element, so each column is given the same weight.
        weights(:) = 0
        do i = 1, size(equation)
            if (.not. equation(i)) cycle
            v(:) = abs(normals(:, i))
            weights(:) = max(weights, v/max(dot(n, v, x_scale), tiny(v)))
        end do
        where (weights > 0 .and. .not. fixed)
            weights = 1/max(weights, tiny(v))
        else where
            weights = 0
        end where

        rank = 0
        do i = 1, size(equation)
            if (.not. equation(i)) cycle
            v(:) = normals(:, i)*weights
            call orthogonalize(basis(:, :rank), v, tolerance, redundant(i))
            if (redundant(i)) cycle
            rank = rank + 1
            basis(:, rank) = v
        end do
        freedom = freedom - rank
        do i = 1, size(equation)
            if (equation(i)) cycle
            if (any(normals(:, i) /= 0 .and. weights == 0 .and. .not. fixed)) cycle
            v(:) = normals(:, i)*weights
            call orthogonalize(basis(:, :rank), v, tolerance, redundant(i))
        end do
    end subroutine find_redundant

    !> Gram-Schmidt, twice over. Unless v depends on the basis, it is left as a new unit vector.
    pure subroutine orthogonalize(basis, v, tolerance, dependent)
        real(dp), intent(in), contiguous :: basis(:, :)
        real(dp), intent(inout), contiguous :: v(:)
        real(dp), intent(in) :: tolerance
        logical, intent(out) :: dependent
        real(dp) :: before, after
        integer :: k, pass

        before = norm(size(v), v)
        do pass = 1, 2
            do k = 1, size(basis, 2)
                v = v - dot(size(v), basis(:, k), v)*basis(:, k)
            end do
            after = norm(size(v), v)
            if (after > before/2) exit
        end do
        dependent = after <= tolerance*before .or. size(basis, 2) == size(v)
        if (.not. dependent) v = v/after
    end subroutine orthogonalize

end module thalweg_redundant_rows
