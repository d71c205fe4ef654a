!> The covariance of fitted parameters, from the Jacobian at the solution. The columns are scaled to
!> unit length, so units play no part in deciding which parameters the data determine.
module thalweg_covariance
    use thalweg_blas, only: dgemm
    use thalweg_kinds, only: all_finite, dp, eps, infinity, not_a_number
    use thalweg_lapack, only: dgesvd
    use thalweg_row_qr, only: row_block
    use thalweg_vectors, only: dot, norm
    implicit none
    private
    public :: estimate_covariance, decompose, multiply, null_space

    ! A singular value within this factor of the error in a column cannot be told from zero.
    real(dp), parameter :: margin = 16

    type, public :: covariance_estimate
        !> The inverse of J'J. A parameter that is held has zeros in its row and column, and one
        !> that the data do not determine has infinities. It is NaN if J is not finite.
        real(dp), allocatable :: matrix(:, :)
        !> How many combinations of the parameters the data determine.
        integer :: rank = 0
        !> About how much an error in J is magnified in the matrix.
        real(dp) :: condition = infinity
    contains
        procedure, non_overridable :: rescale
    end type covariance_estimate

contains

    !> `accuracy` is the relative error in a column of the Jacobian. The parameters that are `held`
    !> do not vary, nor do the combinations of parameters in the rows of `constraints`.
    subroutine estimate_covariance(jacobian, accuracy, held, estimate, stat, constraints)
        real(dp), intent(in), contiguous :: jacobian(:, :)
        real(dp), intent(in) :: accuracy
        logical, intent(in) :: held(:)
        type(covariance_estimate), intent(out) :: estimate
        integer, intent(out) :: stat
        real(dp), intent(in), optional :: constraints(:, :)
        real(dp), allocatable :: r(:, :), inverse(:, :), scale(:), basis(:, :)
        integer, allocatable :: free(:)
        real(dp) :: tolerance
        integer :: n, k, j

        n = size(held)
        k = count(.not. held)
        allocate (estimate%matrix(n, n), r(k, k), inverse(k, k), scale(k), source=0.0_dp, stat=stat)
        if (stat == 0) allocate (free(k), stat=stat)
        if (stat /= 0 .or. k == 0) return
        k = 0
        do j = 1, n
            if (held(j)) cycle
            k = k + 1
            free(k) = j
            scale(k) = norm(size(jacobian, 1), jacobian(:, j))
        end do
        if (.not. all_finite(scale)) then
            estimate%matrix(:, :) = not_a_number
            return
        end if
        scale(:) = 1/merge(scale, 1.0_dp, scale > tiny(eps))
        tolerance = margin*max(accuracy, eps*sqrt(real(size(jacobian, 1), dp)))

        call triangular_factor(jacobian, free, scale, r, stat)
        if (stat /= 0) return
        if (present(constraints)) call null_space(constraints, free, scale, basis, stat)
        if (stat /= 0) return
        if (.not. allocated(basis)) call invert_directly(r, inverse, estimate)
        if (.not. estimate%condition*tolerance < 1) then
            call invert_by_svd(r, basis, tolerance, inverse, estimate, stat)
        end if
        do j = 1, k
            estimate%matrix(free, free(j)) = inverse(:, j)*(scale*scale(j))
        end do
    end subroutine estimate_covariance

    !> Multiply by the variance that the scatter about the fit suggests. If the fit has used up
    !> every observation there is no scatter to go by, and the variances are infinite.
    pure subroutine rescale(self, cost, observations)
        class(covariance_estimate), intent(inout) :: self
        real(dp), intent(in) :: cost
        integer, intent(in) :: observations
        integer :: i, j

        do j = 1, size(self%matrix, 1)
            do i = 1, size(self%matrix, 1)
                if (.not. abs(self%matrix(i, j)) < infinity) cycle
                if (observations > self%rank) then
                    self%matrix(i, j) = self%matrix(i, j)*(2*cost/(observations - self%rank))
                else if (self%matrix(i, i) /= 0 .and. self%matrix(j, j) /= 0) then
                    self%matrix(i, j) = infinity
                end if
            end do
        end do
    end subroutine rescale

    !> The R of a QR factorization of the free, scaled columns. A row block expects a right-hand
    !> side as a last column, so it is given zeros.
    subroutine triangular_factor(jacobian, free, scale, r, stat)
        real(dp), intent(in), contiguous :: jacobian(:, :), scale(:)
        integer, intent(in) :: free(:)
        real(dp), intent(out), contiguous :: r(:, :)
        integer, intent(out) :: stat
        type(row_block) :: block
        real(dp), allocatable :: bordered(:, :)
        integer :: first, rows, j, k

        k = size(free)
        allocate (bordered(k + 1, k + 1), source=0.0_dp, stat=stat)
        if (stat == 0) call block%prepare(size(jacobian, 1), k + 1, stat)
        if (stat /= 0) return
        do first = 1, size(jacobian, 1), size(block%rows, 1)
            rows = min(size(block%rows, 1), size(jacobian, 1) - first + 1)
            do j = 1, k
                block%rows(:rows, j) = jacobian(first:first + rows - 1, free(j))*scale(j)
            end do
            block%rows(:rows, k + 1) = 0
            call block%absorb(bordered, rows, k + 1, .false.)
        end do
        r = bordered(:k, :k)
    end subroutine triangular_factor

    !> The inverse of R'R, and its condition, which is huge or NaN if R is singular.
    pure subroutine invert_directly(r, inverse, estimate)
        real(dp), intent(in), contiguous :: r(:, :)
        real(dp), intent(inout), contiguous :: inverse(:, :)
        type(covariance_estimate), intent(inout) :: estimate
        real(dp) :: trace
        integer :: i, j, k

        k = size(r, 1)
        do j = 1, k
            if (abs(r(j, j)) < eps) return
        end do
        ! Column j becomes row j of the inverse of R, which starts on the diagonal.
        do j = 1, k
            inverse(j, j) = 1/r(j, j)
            do i = j + 1, k
                inverse(i, j) = -dot(i - j, r(j:i - 1, i), inverse(j:i - 1, j))/r(i, i)
            end do
        end do
        ! Each product overwrites an element that no later one reads.
        trace = 0
        do j = 1, k
            do i = j, k
                inverse(i, j) = dot(k - i + 1, inverse(i:, i), inverse(i:, j))
                inverse(j, i) = inverse(i, j)
            end do
            trace = trace + inverse(j, j)
        end do
        estimate%rank = k
        estimate%condition = sqrt(trace)
    end subroutine invert_directly

    !> An orthonormal basis of the scaled moves that the constraints allow, if they bar any.
    !> `accuracy` is the relative error in a constraint, if it is more than rounding.
    subroutine null_space(constraints, free, scale, basis, stat, accuracy)
        real(dp), intent(in) :: constraints(:, :), scale(:)
        integer, intent(in) :: free(:)
        real(dp), allocatable, intent(out) :: basis(:, :)
        integer, intent(out) :: stat
        real(dp), intent(in), optional :: accuracy
        real(dp), allocatable :: rows(:, :), values(:), vectors(:, :)
        integer :: i, rank

        allocate (rows(size(constraints, 1), size(free)), stat=stat)
        if (stat /= 0 .or. size(constraints, 1) == 0) return
        do i = 1, size(rows, 1)
            rows(i, :) = constraints(i, free)*scale
            rows(i, :) = rows(i, :)/max(norm2(rows(i, :)), tiny(eps))
        end do
        call decompose(rows, values, vectors, stat)
        if (stat /= 0) return
        rank = count(values > margin*eps*size(free))
        if (present(accuracy)) rank = count(values > margin*accuracy)
        allocate (basis(size(free), size(free) - rank), stat=stat)
        if (stat == 0) basis(:, :) = transpose(vectors(rank + 1:, :))
    end subroutine null_space

    !> The pseudo-inverse of R'R, within the basis if there is one. A parameter is undetermined if
    !> the directions that were dropped would, at the very least, outweigh the rest of its variance.
    subroutine invert_by_svd(r, basis, tolerance, inverse, estimate, stat)
        real(dp), allocatable, intent(inout) :: r(:, :)
        real(dp), allocatable, intent(in) :: basis(:, :)
        real(dp), intent(in) :: tolerance
        real(dp), intent(out), contiguous :: inverse(:, :)
        type(covariance_estimate), intent(inout) :: estimate
        integer, intent(out) :: stat
        real(dp), allocatable :: values(:), vectors(:, :)
        integer :: j, rank

        stat = 0
        if (allocated(basis)) call multiply(r, basis, "N", stat)
        if (stat == 0) call decompose(r, values, vectors, stat)
        inverse = not_a_number
        if (stat /= 0) return
        if (allocated(basis)) call multiply(vectors, basis, "T", stat)
        if (stat /= 0 .or. .not. all_finite(values)) return
        rank = count(values > tolerance)
        do j = 1, size(vectors, 2)
            vectors(:, j) = vectors(:, j)/max(values, tolerance)
        end do
        call dgemm("T", "N", size(inverse, 1), size(inverse, 1), rank, 1.0_dp, vectors, max(1, &
            size(vectors, 1)), vectors, max(1, size(vectors, 1)), 0.0_dp, inverse, size(inverse, 1))
        do j = 1, size(vectors, 2)
            if (norm2(vectors(rank + 1:, j)) <= norm2(vectors(:rank, j))) cycle
            inverse(:, j) = infinity
            inverse(j, :) = infinity
        end do
        estimate%rank = rank
        estimate%condition = 1/max(minval(values), tolerance)
    end subroutine invert_by_svd

    !> Replace a by its product with b, or with the transpose of b.
    subroutine multiply(a, b, transposed, stat)
        real(dp), allocatable, intent(inout) :: a(:, :)
        real(dp), intent(in), contiguous :: b(:, :)
        character(len=1), intent(in) :: transposed
        integer, intent(out) :: stat
        real(dp), allocatable :: c(:, :)

        allocate (c(size(a, 1), size(b, merge(1, 2, transposed == "T"))), stat=stat)
        if (stat /= 0) return
        call dgemm("N", transposed, size(c, 1), size(c, 2), size(a, 2), 1.0_dp, a, &
            max(1, size(a, 1)), b, size(b, 1), 0.0_dp, c, max(1, size(c, 1)))
        call move_alloc(c, a)
    end subroutine multiply

    !> A singular value for each column of a, which is destroyed, and the right vectors as rows.
    subroutine decompose(a, values, vectors, stat)
        real(dp), intent(inout), contiguous :: a(:, :)
        real(dp), allocatable, intent(out) :: values(:), vectors(:, :)
        integer, intent(out) :: stat
        real(dp), allocatable :: work(:)
        real(dp) :: unused(1, 1)
        integer :: m, n, info

        m = size(a, 1)
        n = size(a, 2)
        allocate (values(n), vectors(n, n), work(67*(m + n)), source=0.0_dp, stat=stat)
        if (stat /= 0 .or. n == 0) return
        call dgesvd("N", "A", m, n, a, m, values, unused, 1, vectors, n, work, size(work), info)
        if (info /= 0) values(:) = not_a_number
    end subroutine decompose

end module thalweg_covariance
