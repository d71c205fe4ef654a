!> The problem min |R z + q| subject to |z| <= radius, with R triangular, solved for its Lagrange
!> multiplier, the damping, by More's (1978) safeguarded Newton iteration.
module thalweg_damped_system
    use thalweg_gram, only: factorize_gram, safe_pivot, square_triangle
    use thalweg_kinds, only: dp
    use thalweg_row_qr, only: row_block
    use thalweg_triangular, only: solve_upper, solve_upper_transposed
    use thalweg_vectors, only: dot, norm
    implicit none
    private

    type, public :: damped_system
        integer :: n = 0
        !> R, with q as column n + 1. The caller fills it and then calls decide_rank.
        real(dp), allocatable :: triangle(:, :)
        !> The undamped solution of least norm, and the reduction in half the square that it makes.
        real(dp), allocatable :: full_step(:)
        real(dp) :: full_reduction = 0
        !> The damping of the last solution: 0 if that was the full step.
        real(dp) :: damping = 0
        !> The factor of R'R + factored*I, unless `factored` is 0 and R itself serves.
        real(dp), allocatable, private :: factor(:, :), work(:)
        real(dp), private :: factored = 0, least_damping = 0
        !> R'R and R'q, once `squared`, and the damping above which Cholesky's method is safe.
        real(dp), allocatable, private :: gram(:, :)
        logical, private :: squared = .false.
        real(dp), private :: safe_damping = 0
    contains
        procedure, non_overridable :: prepare, decide_rank, is_deficient, solve, solve_normal
    end type damped_system

contains

    subroutine prepare(self, n, stat)
        class(damped_system), intent(inout) :: self
        integer, intent(in) :: n
        integer, intent(out) :: stat

        allocate (self%triangle(n + 1, n + 1), self%factor(n + 1, n + 1), self%full_step(n), &
            self%gram(n + 1, n + 1), self%work(n), stat=stat)
    end subroutine prepare

    !> Clear the row of each column that depends on those before it, to within `accuracy` times
    !> its norm (Heath 1982), and find the full step.
    subroutine decide_rank(self, block, column_norms, accuracy)
        class(damped_system), intent(inout) :: self
        type(row_block), intent(inout) :: block
        real(dp), intent(in), contiguous :: column_norms(:)
        real(dp), intent(in) :: accuracy
        ! Damping this far below the least singular value picks the solution of least norm.
        real(dp), parameter :: slight = 1.0e-7_dp, least_pivot = 1.0e-140_dp
        real(dp) :: smallest
        logical :: deficient
        integer :: k, n

        n = self%n
        deficient = .false.
        smallest = 1
        self%squared = .false.
        self%safe_damping = 0
        do k = 1, n
            self%safe_damping = max(self%safe_damping, &
                2*safe_pivot*column_norms(k)**2 - self%triangle(k, k)**2)
            if (abs(self%triangle(k, k)) > max(accuracy*column_norms(k), least_pivot)) then
                smallest = min(smallest, abs(self%triangle(k, k)))
            else
                deficient = .true.
                block%rows(1, :k) = 0
                block%rows(1, k + 1:n + 1) = self%triangle(k, k + 1:n + 1)
                self%triangle(k, k:n + 1) = 0
                call block%absorb(self%triangle, 1, n + 1, triangular=.false.)
            end if
        end do
        self%least_damping = merge((slight*smallest)**2, 0.0_dp, deficient)
        call damped_step(self, block, self%least_damping, self%full_step)
        self%full_reduction = dot(n, self%triangle(:, n + 1), self%triangle(:, n + 1))/2
    end subroutine decide_rank

    pure logical function is_deficient(self)
        class(damped_system), intent(in) :: self
        is_deficient = self%least_damping > 0
    end function is_deficient

    !> The solution, with its length within a tenth of the radius if it is damped.
    subroutine solve(self, block, radius, z)
        class(damped_system), intent(inout) :: self
        type(row_block), intent(inout) :: block
        real(dp), intent(in) :: radius
        real(dp), intent(out), contiguous :: z(:)
        real(dp), parameter :: slack = 0.1_dp
        integer, parameter :: max_iterations = 20
        real(dp) :: length, low, high, damping
        integer :: iteration, n

        n = self%n
        length = norm(n, self%full_step)
        if (length <= (1 + slack)*radius) then
            self%damping = 0
            z(:n) = self%full_step(:n)
            if (self%factored == self%least_damping) return
            call damped_step(self, block, self%least_damping, z)
            return
        end if

        if (.not. self%squared) then
            call square_triangle(n, size(self%gram, 1), self%triangle, self%gram)
            self%squared = .true.
        end if
        high = norm(n, self%gram(:, n + 1))/radius
        low = self%least_damping
        if (self%factored == low .and. length <= huge(length)) then
            low = min(high, low + newton_change(self, self%full_step, length, radius))
        end if
        damping = max(low, min(high, self%damping))
        do iteration = 1, max_iterations
            if (.not. damping > self%least_damping) damping = max(1.0e-3_dp*high, tiny(high))
            call damped_step(self, block, damping, z)
            length = norm(n, z)
            if (abs(length - radius) <= slack*radius .or. length == 0) exit
            if (length > radius) then
                low = damping
            else
                high = damping
            end if
            damping = max(low, damping + newton_change(self, z, length, radius))
        end do
        self%damping = self%factored
        if (length > (1 + slack)*radius) z(:n) = z(:n)*(radius/length)
    end subroutine solve

    !> Replace v by the solution of the normal equations, damped as for the last step.
    pure subroutine solve_normal(self, v)
        class(damped_system), intent(in) :: self
        real(dp), intent(inout), contiguous :: v(:)

        if (self%factored == 0) then
            call solve_upper_transposed(self%n, self%triangle, v)
            call solve_upper(self%n, self%triangle, v)
        else
            call solve_upper_transposed(self%n, self%factor, v)
            call solve_upper(self%n, self%factor, v)
        end if
    end subroutine solve_normal

    !> Newton's change to the damping for the equation 1/|z| = 1/radius, which is nearly linear.
    real(dp) function newton_change(self, z, length, radius)
        type(damped_system), intent(inout) :: self
        real(dp), intent(in), contiguous :: z(:)
        real(dp), intent(in) :: length, radius

        self%work(:self%n) = z(:self%n)*(1/length)
        if (self%factored == 0) then
            call solve_upper_transposed(self%n, self%triangle, self%work)
        else
            call solve_upper_transposed(self%n, self%factor, self%work)
        end if
        newton_change = (length - radius)/radius/dot(self%n, self%work, self%work)
    end function newton_change

    subroutine damped_step(self, block, damping, z)
        type(damped_system), intent(inout) :: self
        type(row_block), intent(inout) :: block
        real(dp), intent(in) :: damping
        real(dp), intent(inout), contiguous :: z(:)
        logical :: safe
        integer :: k, n

        n = self%n
        self%factored = damping
        if (damping == 0) then
            z(:n) = -self%triangle(:n, n + 1)
            call solve_upper(n, self%triangle, z)
            return
        end if
        safe = self%squared .and. damping > self%safe_damping
        if (safe) call factorize_gram(n, size(self%gram, 1), self%gram, damping, safe_pivot, &
            self%factor, safe)
        if (.not. safe) then
            do k = 1, n + 1
                self%factor(:k, k) = self%triangle(:k, k)
                block%rows(:k, k) = 0
                block%rows(k, k) = sqrt(damping)
            end do
            call block%absorb(self%factor, n, n + 1, triangular=.true.)
        end if
        z(:n) = -self%factor(:n, n + 1)
        call solve_upper(n, self%factor, z)
    end subroutine damped_step

end module thalweg_damped_system
