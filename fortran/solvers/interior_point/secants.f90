!> A damped limited-memory BFGS matrix, unrolled as level I + sum(b b' - a a') (Nocedal and Wright
!> 2006, section 7.2), so that a few dense columns bring it into a sparse system.
module thalweg_barrier_secants
    use thalweg_kinds, only: dp, int64
    use thalweg_sparse_matrix, only: sparse_matrix
    use thalweg_vectors, only: dot
    implicit none
    private

    type, public :: secant_matrix
        real(dp) :: level = 1
        !> Column 2k - 1 is b, and column 2k is a, of pair k. Those of absent pairs are zero.
        type(sparse_matrix) :: columns
        integer, private :: count = 0
        real(dp), allocatable, private :: steps(:, :), product(:)
    contains
        procedure, non_overridable :: prepare, forget, update
    end type secant_matrix

contains

    subroutine prepare(self, n, memory, stat)
        class(secant_matrix), intent(out) :: self
        integer, intent(in) :: n, memory
        integer, intent(out) :: stat
        integer :: k

        stat = merge(1, 0, 4*int(n, int64)*memory >= huge(0))
        if (stat == 0) allocate (self%steps(n, memory), self%product(n), stat=stat)
        if (stat == 0) call self%columns%create(n, 2*memory, 2*memory*n, stat)
        if (stat /= 0) return
        do k = 1, 2*memory
            self%columns%start(k + 1) = k*n + 1
        end do
        do k = 1, 2*memory*n
            self%columns%index(k) = modulo(k - 1, n) + 1
        end do
        call self%forget()
    end subroutine prepare

    pure subroutine forget(self)
        class(secant_matrix), intent(inout) :: self

        self%count = 0
        self%level = 1
        if (allocated(self%columns%value)) self%columns%value(:) = 0
    end subroutine forget

    !> Learn from a step, and the change in the gradient along it, which this may alter.
    pure subroutine update(self, step, change)
        class(secant_matrix), intent(inout) :: self
        real(dp), intent(in), contiguous :: step(:)
        real(dp), intent(inout), contiguous :: change(:)
        call add_pair(size(step), size(self%steps, 2), self%count, self%level, self%steps, &
            self%columns%value, self%product, step, change)
    end subroutine update

    pure subroutine add_pair(n, memory, count, level, steps, pairs, product, step, change)
        integer, intent(in) :: n, memory
        integer, intent(inout) :: count
        real(dp), intent(inout) :: level, steps(n, memory), pairs(n, 2, memory), product(n)
        real(dp), intent(in) :: step(n)
        real(dp), intent(inout) :: change(n)
        ! Powell's (1978) damping leaves at least this fraction of the model's curvature.
        real(dp), parameter :: least = 0.2_dp
        real(dp) :: model, actual, blend
        integer :: k

        call multiply(n, count, level, pairs, step, product)
        model = dot(n, step, product)
        actual = dot(n, step, change)
        if (.not. (model > 0 .and. abs(actual) < huge(actual))) return
        if (actual < least*model .and. (count > 0 .or. actual <= 0)) then
            blend = (1 - least)*model/(model - actual)
            change = blend*change + (1 - blend)*product
            actual = least*model
        end if
        if (count == memory) then
            do k = 1, memory - 1
                steps(:, k) = steps(:, k + 1)
                pairs(:, 1, k) = pairs(:, 1, k + 1)
            end do
        end if
        count = min(count + 1, memory)
        steps(:, count) = step
        pairs(:, 1, count) = change/sqrt(actual)
        ! The geometric mean of the two usual choices. The lower alone collapses under damping.
        level = sqrt(dot(n, change, change)/dot(n, step, step))
        do k = 1, count
            call multiply(n, k - 1, level, pairs, steps(:, k), product)
            model = dot(n, steps(:, k), product)
            pairs(:, 2, k) = 0
            if (model > 0) pairs(:, 2, k) = product/sqrt(model)
        end do
    end subroutine add_pair

    pure subroutine multiply(n, count, level, pairs, v, w)
        integer, intent(in) :: n, count
        real(dp), intent(in) :: level, pairs(n, 2, count), v(n)
        real(dp), intent(out) :: w(n)
        real(dp) :: b, a
        integer :: k

        w = level*v
        do k = 1, count
            b = dot(n, pairs(:, 1, k), v)
            a = dot(n, pairs(:, 2, k), v)
            w = w + (b*pairs(:, 1, k) - a*pairs(:, 2, k))
        end do
    end subroutine multiply

end module thalweg_barrier_secants
