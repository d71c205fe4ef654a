!> Coordinates in which general constraints look like bounds, as in the generalized reduced gradient
!> method (Abadie and Carpentier 1969). Each active constraint takes the place of one basic
!> variable, which Newton's method then finds from the others.
module thalweg_reduced_space
    use thalweg_bounds, only: box
    use thalweg_constrained_evaluator, only: constrained_evaluator
    use thalweg_evaluator, only: evaluator
    use thalweg_kinds, only: all_finite, dp, eps, infinity, single_eps
    use thalweg_vectors, only: multiply_transposed
    implicit none
    private

    type, public :: reduced_space
        !> Column i is the gradient of constraint i. The constraints are linear, unless the
        !> evaluator has its own.
        real(dp), allocatable :: normals(:, :)
        !> Their values at the point, their limits, and the violation that each may keep.
        real(dp), allocatable :: values(:), lower(:), upper(:), tolerance(:)
        !> Constraint rows(k) stands in for variable basic(k), for k up to `rank`.
        integer :: rank = 0
        integer, allocatable :: rows(:), basic(:)
        !> The size of each basic variable: how far it moves as its constraint changes by its own.
        real(dp), allocatable :: basic_scale(:)
        real(dp), allocatable, private :: inverse(:, :), misfit(:)
    contains
        procedure, non_overridable :: define, choose_basis, locate
    end type reduced_space

contains

    subroutine define(self, normals, lower, upper, stat)
        class(reduced_space), intent(out) :: self
        real(dp), intent(in) :: normals(:, :), lower(:), upper(:)
        integer, intent(out) :: stat
        integer :: m

        m = size(lower)
        allocate (self%normals(size(normals, 1), m), self%values(m), self%lower(m), self%upper(m), &
            self%tolerance(m), self%rows(m), self%basic(m), self%misfit(m), self%basic_scale(m), &
            stat=stat)
        if (stat /= 0) return
        self%normals(:, :) = normals
        self%lower(:) = lower
        self%upper(:) = upper
    end subroutine define

    !> Pair the active constraints with variables that are off their bounds, by Gauss-Jordan
    !> elimination, and restate the point u, its `x_scale` and its `bounds` in the new coordinates.
    !> If f is `noisy` the steps are long, so constraints that are merely near are paired too.
    subroutine choose_basis(self, u, x_scale, bounds, noisy, stat)
        class(reduced_space), intent(inout) :: self
        real(dp), intent(inout), contiguous :: u(:), x_scale(:)
        type(box), intent(inout) :: bounds
        logical, intent(in) :: noisy
        integer, intent(out) :: stat
        ! A row whose pivot is smaller than this, beside its gradient, depends on those before it.
        real(dp), parameter :: least_pivot = 1.0e-6_dp, near = 0.05_dp
        real(dp), allocatable :: table(:, :), weights(:), slopes(:)
        real(dp) :: slack
        integer :: i, j, k, n, most, pass

        n = size(u)
        most = min(n, size(self%values)) + 1
        allocate (table(n + most, most), weights(n), slopes(most), source=0.0_dp, stat=stat)
        if (stat /= 0) return
        weights(:) = max(0.0_dp, min(x_scale, u - bounds%lower, bounds%upper - u))
        do pass = 1, merge(3, 2, noisy)
            do i = 1, size(self%values)
                k = self%rank + 1
                slopes(k) = maxval(abs(self%normals(:, i))*x_scale)
                slack = min(self%values(i) - self%lower(i), self%upper(i) - self%values(i))
                if (slack > max(self%tolerance(i), near*slopes(k)) .or. pass /= merge(1, &
                    merge(2, 3, slack <= self%tolerance(i)), self%lower(i) == self%upper(i))) cycle
                table(:, k) = 0
                table(:n, k) = self%normals(:, i)
                table(n + k, k) = 1
                do j = 1, self%rank
                    call subtract(table, self%basic(j), j, k)
                end do
                j = maxloc(abs(table(:n, k))*weights, dim=1)
                if (.not. abs(table(j, k))*weights(j) > least_pivot*slopes(k)) cycle
                self%rank = k
                self%rows(k) = i
                self%basic(k) = j
                self%basic_scale(k) = slopes(k)/abs(table(j, k))
                table(:, k) = table(:, k)/table(j, k)
                do j = 1, k - 1
                    call subtract(table, self%basic(k), k, j)
                end do
            end do
        end do
        allocate (self%inverse(self%rank, self%rank), stat=stat)
        if (stat /= 0) return
        self%inverse(:, :) = table(n + 1:n + self%rank, :self%rank)

        ! What the point's own tolerance leaves of a violation, or of a slack, is not to be traded.
        where (self%values - self%lower <= self%tolerance) self%lower = self%values
        where (self%upper - self%values <= self%tolerance) self%upper = self%values
        do k = 1, self%rank
            i = self%rows(k)
            j = self%basic(k)
            u(j) = self%values(i)
            x_scale(j) = slopes(k)
            bounds%lower(j) = self%lower(i)
            bounds%upper(j) = self%upper(i)
        end do
    end subroutine choose_basis

    !> Clear one element of a column by means of the column whose pivot it is.
    pure subroutine subtract(table, element, pivot, column)
        real(dp), intent(inout), contiguous :: table(:, :)
        integer, intent(in) :: element, pivot, column
        real(dp) :: multiple
        integer :: i

        multiple = table(element, column)
        do i = 1, size(table, 1)
            table(i, column) = table(i, column) - multiple*table(i, pivot)
        end do
    end subroutine subtract

    !> Correct the basic variables of x until it has the coordinates u. `feasible` says whether that
    !> worked, and the other constraints hold there too.
    subroutine locate(self, eval, u, x, feasible)
        class(reduced_space), intent(inout) :: self
        class(evaluator), intent(inout) :: eval
        real(dp), intent(in), contiguous :: u(:)
        real(dp), intent(inout), contiguous :: x(:)
        logical, intent(out) :: feasible
        integer, parameter :: max_corrections = 40
        real(dp) :: error, last_error, moved, rounding
        integer :: correction, i, j, k
        logical :: clipped

        clipped = .false.
        last_error = infinity
        do correction = 0, max_corrections
            select type (eval)
            class is (constrained_evaluator)
                call eval%constraint_values(x, self%values, difference=.false.)
            class default
                call multiply_transposed(self%normals, x, self%values)
            end select
            feasible = all_finite(self%values)
            if (.not. feasible) return
            error = 0
            do k = 1, self%rank
                self%misfit(k) = self%values(self%rows(k)) - u(self%basic(k))
                error = max(error, abs(self%misfit(k))/max(self%tolerance(self%rows(k)), &
                    tiny(error)))
            end do
            ! Whatever misfit is left would show in f as noise, so this goes on to rounding.
            if (error == 0 .or. error > 0.9_dp*last_error .or. correction == max_corrections) exit
            last_error = error
            do k = 1, self%rank
                j = self%basic(k)
                moved = x(j) - dot_product(self%inverse(:, k), self%misfit(:self%rank))
                clipped = clipped .or. moved < eval%bounds%lower(j) .or. &
                    moved > eval%bounds%upper(j)
                x(j) = eval%bounds%projected(j, moved)
            end do
        end do
        ! A point must not be lower only for having spent the tolerances.
        feasible = error <= 1
        do i = 1, size(self%values)
            error = max(self%lower(i) - self%values(i), self%values(i) - self%upper(i))
            if (error <= 0 .or. (any(self%rows(:self%rank) == i) .and. .not. clipped)) cycle
            rounding = 4*merge(single_eps, eps, eval%bounds%single)*sum(abs(self%normals(:, i)*x))
            feasible = feasible .and. error <= rounding
        end do
    end subroutine locate

end module thalweg_reduced_space
